"""Translation validation: proving, pass by pass, that one compilation has kept its program's meaning."""
