"""Sharing the evaluation of draws among workers."""
