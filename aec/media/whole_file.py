"""The old name."""

from aec.media.atomic import atomic_write as whole_file
from aec.media.atomic import check_not_in_use, remove_drafts, same_file

__all__ = ["check_not_in_use", "remove_drafts", "same_file", "whole_file"]
