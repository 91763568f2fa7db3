kith_test(report kith_report)
