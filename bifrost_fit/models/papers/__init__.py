"""The models of the five source papers, as the papers state them."""
