kith_test(kithd kith_kithd)
