"""What every other folder uses: errors, types, validation, and reading and writing files."""
