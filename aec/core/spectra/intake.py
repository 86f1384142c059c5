from aec.core.constants import ABSURD as ABSURD
