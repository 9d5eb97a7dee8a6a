"""The files of an ICES assessment: Lowestoft tables, fleets and configurations of SAM."""
