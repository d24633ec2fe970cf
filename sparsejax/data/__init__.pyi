from .dataset import Dataset as Dataset
from .download import download_bonn as download_bonn
from .download import download_chbmit as download_chbmit
from .groups import correlation_groups as correlation_groups
from .loading import load as load
from .simulator import simulate as simulate
from .tasks import select_task as select_task
from .vocabulary import is_seizure as is_seizure
