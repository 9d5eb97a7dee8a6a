"""The files of the Institute of Marine Research as they are: cruises in NMD Biotic XML, and StoX projects."""
