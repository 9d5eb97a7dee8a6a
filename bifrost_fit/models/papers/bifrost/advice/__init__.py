"""From an autumn survey to the spawning on 1 April, for the quota advice of both forms of Bifrost."""
