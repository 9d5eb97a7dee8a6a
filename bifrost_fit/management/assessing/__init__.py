"""How the manager of a closed loop learns of a stock: by refitting an assessment, or by a shortcut for that."""
