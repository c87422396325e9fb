"""Environments that earlier releases offered. They keep working, and nothing builds on them."""
