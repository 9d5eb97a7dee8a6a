"""How any state-space model is projected: from its fitted states, by its own transition."""
