"""The `pclf` command, one module per subcommand."""
