"""From samples to spectra and back, and the far end's history of them."""
