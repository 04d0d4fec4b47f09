"""Pages, pictures, tables and manifests. Nothing is computed here."""
