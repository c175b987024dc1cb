"""The place of the stock readers at the first release."""
