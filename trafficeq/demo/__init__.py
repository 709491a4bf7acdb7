"""A made-up city, so that everything can be tried without any data."""

from trafficeq.demo.city import DEMO_PRICES, DEMO_UTILITY, demo_city, write_city

__all__ = ["DEMO_PRICES", "DEMO_UTILITY", "demo_city", "write_city"]
