"""Biological processes as pure array functions. Units: billions, kg, million tonnes (Mt), cm."""
