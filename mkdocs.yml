# The manual as a site. `make docs` builds it, and `.venv/bin/mkdocs serve` shows it.
site_name: Pulsewarden
site_dir: build/site
strict: true
use_directory_urls: false # Pages also open from a folder. Only search needs a web server.

nav:
  - index.md
  - Use it:
      - tutorial.md
      - files.md
      - gateways.md
      - api.md
      - decision-support.md
      - ward.md
  - Understand a verdict:
      - pulses.md
      - measurements.md
      - readings.md
      - ecg.md
      - arterial.md
      - alarms.md
      - timing.md
      - accuracy.md
      - safety.md
  - Run it:
      - deployment.md
      - performance.md
      - monitoring.md
      - storage.md
      - upgrading.md
  - Change it:
      - packet-path.md
      - development.md
  - Work on the models:
      - adapting.md
      - training.md
      - studies.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/outside_links.py
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false # The theme would fetch its fonts from the internet.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

markdown_extensions:
  - md_in_html
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The same anchors as GitHub makes, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
