"""Fitting networks: Lightning modules, SAM and augmentation."""
