"""Problems whose answers are known by construction, for scripts/hunt.py."""
