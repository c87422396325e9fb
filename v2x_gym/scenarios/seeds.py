"""Seeds for training, validation and evaluation that never meet.

A vector environment gives world i the seed s + i, so runs seeded 0 and 1 would share traffic. Each
pair of a purpose and a user's seed therefore owns a block of environment seeds. All blocks lie
above 2**32, clear of the seeds that people pass to `reset` themselves.
"""

from v2x_gym._errors import whole_number

TRAINING, VALIDATION, EVALUATION = range(3)
BLOCK = 10**7
MAX_SEED = 2**32 - 1


def seed_block(purpose: int, seed: int, count: int) -> range:
    """The first `count` environment seeds of a block."""
    first = (1000 + 3 * whole_number("seed", seed, 0, MAX_SEED) + purpose) * BLOCK
    return range(first, first + whole_number("episodes", count, 1, BLOCK))


def suite_block(part: int, count: int) -> range:
    """The environment seeds of a part of a suite. No user's seed leads to them."""
    return range((500 + part) * BLOCK, (500 + part) * BLOCK + count)
