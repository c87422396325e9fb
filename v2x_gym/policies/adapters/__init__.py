"""Between policies and forms: users' agents, and our policies in any form."""
