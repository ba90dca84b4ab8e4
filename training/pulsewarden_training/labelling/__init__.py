"""From a few labels to a hospital's own model: check them, spread them, and adapt to them."""
