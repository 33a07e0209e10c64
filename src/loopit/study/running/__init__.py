"""Computing it: the plan, the jobs, and the chunks that they store."""
