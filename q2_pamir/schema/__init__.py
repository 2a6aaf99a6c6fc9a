"""The shapes of tables that several layers read and write."""
