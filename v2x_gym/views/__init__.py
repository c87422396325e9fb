"""What agents see, and what their actions mean. Each view decodes its own action."""
