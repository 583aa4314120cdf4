"""River loads: the model of Helske et al. (2013), and the adaptive model."""
