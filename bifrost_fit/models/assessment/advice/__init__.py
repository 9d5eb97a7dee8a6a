"""An ICES advice from an assessed stock: its reference points, and its table of catch options."""
