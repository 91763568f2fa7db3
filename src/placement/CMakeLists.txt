kith_library(placement kith_base ${METIS_LIBRARY})
