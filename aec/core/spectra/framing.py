from aec.core.constants import TINY as TINY
