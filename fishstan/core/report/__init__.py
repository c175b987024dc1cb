"""The report's page, and the parts of it that every fit has."""
