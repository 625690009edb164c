"""Expressions: their parser, their trees and their values."""
