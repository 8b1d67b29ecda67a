"""All that must be trusted: the certificate, its check, and the laws that it is about."""
