"""One consumer's side of a provider: its login, the admission of its requests, and its posts."""
