"""Results into ``var`` and ``uns``, and back."""
