"""Stan programs: sampling them, embedded (stanli) or with CmdStan, and evaluating them."""
