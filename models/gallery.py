"""Ready functions for Component."""
