from aec.core.constants import MAX_ARRIVALS as MAX_ARRIVALS
