"""All that is kept only so that programs and files of earlier releases keep working.

This code leans on the rest of the package. Nothing there imports it: only tables of names do, when
an older name is used.
"""
