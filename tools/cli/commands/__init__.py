"""One module a subcommand, each with a `command`. Slow imports go inside it, to keep help quick."""
