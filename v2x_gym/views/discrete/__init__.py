"""The candidates as a fixed list, for one agent (`action="discrete"`) or one for each vehicle."""
