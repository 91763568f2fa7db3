# The Spin model of replication.pml. Nothing is built: check.sh compiles each search as it runs.
function(spin_test name expected)
  add_test(NAME Spin.${name} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.sh ${expected} ${ARGN})
  set_tests_properties(Spin.${name} PROPERTIES TIMEOUT 600)
endfunction()

spin_test(ProtocolHolds holds)

# Two changes of the entry show each of the following, and such a search takes a second.
foreach(rule WAITING_FOR_EVERY_GUARD REFUSING_OLD_TERMS PROMOTING_ONLY_GUARDS CATCHING_UP
    WAITING_FOR_JOINER PROMISE_AFTER_RESTART AGREEMENT HANDOVER EPOCHS NEWS_AFTER_ROLLBACK)
  spin_test(WritesNeed.${rule} fails -DRECORDS=2 -DWRITES_ONLY -DNO_${rule})
endforeach()
spin_test(WritesNeed.SYNC_BEFORE_JOINERS fails -DWRITES_ONLY -DNO_SYNC_BEFORE_JOINERS)
foreach(rule OLD_MASTER_AS_GUARD WAITING_OUT_LEASES)
  spin_test(LeasesNeed.${rule} fails -DRECORDS=2 -DNO_${rule})
endforeach()

# A model that could never get this far would hold for no good reason.
foreach(events FAILOVER+MOVE+ROLLBACK HANDOVER NEW_LIFE)
  string(REPLACE "+" "_" name ${events})
  spin_test(CommitsAfter.${name} fails -DRECORDS=2 -DREACH=${events})
endforeach()
