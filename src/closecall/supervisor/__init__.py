"""The supervisor's state machine, its emergency evasion, and the pilot."""
