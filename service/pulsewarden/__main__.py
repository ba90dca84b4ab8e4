from pulsewarden.cli import main

main()
