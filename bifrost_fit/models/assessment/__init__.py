"""The state-space assessment by age of Nielsen and Berg (2014), for any stock."""
