kith_test(placement kith_placement)
