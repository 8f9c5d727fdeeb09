"""From trained models to the files of a bundle."""
