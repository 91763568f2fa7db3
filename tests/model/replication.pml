/*
 * One user's replication on three shards: commits, failovers, moves, restarts, and one disk that
 * goes back in time. docs/replication.md has the protocol and its terms, and check.sh runs this.
 *
 * The assertions say that:
 *   - an active master has every write that was acknowledged in its term or an earlier one;
 *   - no two writes are acknowledged under one number;
 *   - a write that an old master begins once a successor is active is never acknowledged;
 *   - no old master may still have a lease when a successor becomes active.
 * Each NO_... switch takes one rule out of the protocol, and one of them must then fail.
 * WRITES_ONLY turns off the last, to show that a rule is needed for the writes themselves.
 *
 * Messages are not queued, or the search would never end. A write is on its way to each follower
 * until it arrives, which may be never, or after its master has restarted or been replaced. A check
 * and its answer are one step, which also stands for the answer to a write. The master may act on
 * its answers at any later time, which is how they come late.
 *
 * It assumes that:
 *   - the latest entry always has a master or a guard whose disk has not gone back, which is the
 *     fault model;
 *   - a shard whose disk has gone back hears from the leader before it acts, which is what
 *     roles/shard/probation.h waits for. Its old entry may name no guards, or only ones as stale as
 *     itself. NO_NEWS_AFTER_ROLLBACK shows the loss.
 *
 * It leaves out:
 *   - witnesses. A disk that has gone back is found out at any time, or never, so what is shown
 *     here does not rest on them;
 *   - unsynced state, but for a master's write in flight, which a restart may lose. Nothing else
 *     leaves a shard before it is on the disk;
 *   - more than one write in flight at a master;
 *   - snapshots that take time or come late, and the stream to plain replicas. A shard that the
 *     entry does not name keeps whatever copy it had;
 *   - reads and clocks, except for who may hold a lease;
 *   - --min-copies, which is 1, the scrub, accept-loss, deletion, and a lost placement log;
 *   - liveness. REACH shows only that progress is possible.
 */

#ifndef RECORDS
#define RECORDS 3 /* Changes of the entry after its creation; at most 4. */
#endif
#ifndef WRITES
#define WRITES 2 /* 2 or 3. */
#endif
#define SHARDS 3

/* Sets of shards, and of writes, are bit masks. Each write has a bit of its own. */
#define BIT(i) (1 << (i))
#define HAS(set, i) (((set) & BIT(i)) != 0)
#define COVERS(set, subset) (((subset) & ~(set)) == 0)
#define COUNT(set) (((set) & 1) + (((set) >> 1) & 1) + (((set) >> 2) & 1))

/* ---- The placement log. An entry's version is its index. ---- */

typedef Entry {
  unsigned master : 2;
  unsigned guards : 3;
  unsigned joining : 3;
  unsigned term : 3;
  unsigned epoch : 3;
  bit await_lease
}
Entry entries[RECORDS + 1];
byte head;
/* What the master has told the leader of the latest entry, which it may act on much later. */
bit ready;
byte successors;

#define LATEST entries[head]
#define UP_TO_DATE (BIT(LATEST.master) | LATEST.guards)

/* ---- The shards. ---- */

#define FOLLOWING 0
#define TAKING_OVER 1
#define YIELDING 2
#define ACTIVE 3

typedef Shard {
  /* On the disk. The copy's position is (epoch, COUNT(writes)). */
  unsigned version : 3;
  unsigned writes : 3;
  unsigned epoch : 3;
  bit is_doubted;
  unsigned replaced : 3; /* For the fault: writes that a snapshot has taken away. */

  /* In memory. */
  bit has_uncommitted; /* Copy::uncommitted_writes */
  unsigned stage : 2;
  unsigned pending : 3; /* The write in flight. */
  bit pending_is_late; /* For the assertions: a successor was active when the write began. */

  /* Sets of followers. */
  unsigned agreed : 3; /* It has been in sync. Forgotten once the master is active. */
  unsigned answered : 3; /* It has the write in flight. */
  unsigned promised : 3 /* It is joining, and the leader may have been told that it is ready. */
}
Shard shard[SHARDS];

#define ENTRY(s) entries[shard[s].version]
#define EAGER(s) (ENTRY(s).guards | ENTRY(s).joining)
#ifdef NO_WAITING_FOR_JOINER
#define REQUIRED(s) ENTRY(s).guards
#else
#define REQUIRED(s) (ENTRY(s).guards | shard[s].promised)
#endif

#ifdef NO_EPOCHS
#define POSITION(epoch, writes) COUNT(writes)
#else
#define POSITION(epoch, writes) (4 * (epoch) + COUNT(writes))
#endif
#define POSITION_OF(s) POSITION(shard[s].epoch, shard[s].writes)

/* ---- The writes, in the order in which they are begun. ---- */

typedef Write {
  unsigned master : 2;
  unsigned term : 3;
  unsigned epoch : 3;
  /* The copy that it follows. */
  unsigned epoch_before : 3;
  unsigned writes_before : 3;
  unsigned on_its_way_to : 3
}
Write write[WRITES];
byte writes_begun;

/* ---- What only the assertions know. ---- */

byte acknowledged[RECORDS + 1]; /* The writes acknowledged in each term or an earlier one. */
byte numbers_used;
byte latest_active_term; /* Forgotten after the last write has begun. */
byte leases_ended_below; /* A term. */
bit has_rolled_back;
byte rolled_back; /* The shard whose disk has gone back, until it has a new life. */

/* With -DREACH=A+B, a write begun after those events and acknowledged fails an assertion. */
#define FAILOVER 1
#define MOVE 2
#define ROLLBACK 4
#define HANDOVER 8
#define NEW_LIFE 16
#ifdef REACH
byte events;
byte writes_after_events;
#define NOTE(event) events = events | ((event) & (REACH))
#else
#define NOTE(event) skip
#endif

#ifdef WRITES_ONLY
#define SIDE_ASSERT(condition) skip
#else
#define SIDE_ASSERT(condition) assert(condition)
#endif

/* Scratch, which is used only within one d_step and so is no part of the state. */
hidden byte i, learnt, theirs, is_harmless;

/* ---- Mastery, as in src/replication/core/mastery.cc and replicator.cc. ---- */

inline EndWrite(s) {
  shard[s].pending = 0;
  shard[s].pending_is_late = false;
  shard[s].answered = 0
}

inline StopMastery(s) {
  EndWrite(s);
  shard[s].stage = FOLLOWING;
  shard[s].agreed = 0;
  shard[s].promised = 0
}

/* Only the term matters to a follower, so it keeps the term's first entry. That saves states. */
#define AS_KEPT_BY(s, version) (entries[version].master == s -> version : entries[version].term)

inline Learn(s, ahead) {
  learnt = shard[s].version + ahead;
  if
  :: entries[learnt].term != ENTRY(s).term ->
    shard[s].has_uncommitted = shard[s].has_uncommitted || shard[s].pending != 0;
    StopMastery(s)
  :: else -> shard[s].promised = REQUIRED(s) & entries[learnt].joining
  fi;
  shard[s].version = AS_KEPT_BY(s, learnt);
#ifndef NO_REFUSING_OLD_TERMS
  /* What it would refuse is as good as lost, and forgetting it saves states. */
  for (i : 0 .. WRITES - 1) {
    write[i].on_its_way_to = write[i].on_its_way_to & ~(write[i].term < ENTRY(s).term -> BIT(s) : 0)
  }
#endif
  if
  :: ENTRY(s).master == s && shard[s].stage != ACTIVE ->
    shard[s].stage = TAKING_OVER;
    shard[s].has_uncommitted = false
  :: else
  fi
}

inline Restart(s) {
  StopMastery(s);
  shard[s].has_uncommitted = false;
  if
  :: ENTRY(s).master == s ->
    shard[s].stage = TAKING_OVER;
#ifndef NO_PROMISE_AFTER_RESTART
    shard[s].promised = ENTRY(s).joining
#endif
  :: else
  fi
}

/* The master sent its write in flight to the guards, and had not synced it. */
#ifdef NO_SYNC_BEFORE_JOINERS
#define SENDS_EARLY(s) true
#else
#define SENDS_EARLY(s) (ENTRY(s).joining == 0)
#endif
#define MAY_LOSE(s, w) \
  (SENDS_EARLY(s) && shard[s].pending == BIT(w) && ENTRY(s).epoch == write[w].epoch)

inline RestartWithout(s, w) {
  shard[s].writes = write[w].writes_before;
  shard[s].epoch = write[w].epoch_before;
  Restart(s)
}

inline AssertNothingIsLost() {
  for (i : 0 .. SHARDS - 1) {
    assert(shard[i].stage != ACTIVE || COVERS(shard[i].writes, acknowledged[ENTRY(i).term]))
  }
  skip /* A d_step may not end with a loop. */
}

#ifdef NO_AGREEMENT
#define MAY_ACTIVATE(s) true
#else
#define MAY_ACTIVATE(s) COVERS(shard[s].agreed, REQUIRED(s))
#endif

#ifdef NO_WAITING_FOR_EVERY_GUARD
#define MAY_COMMIT(s) (REQUIRED(s) == 0 || (shard[s].answered & REQUIRED(s)) != 0)
#else
#define MAY_COMMIT(s) COVERS(shard[s].answered, REQUIRED(s))
#endif

#ifdef NO_CATCHING_UP
#define IS_READY(s) true
#else
/* More lenient than PrepareForMove, which also wants each follower to be in sync right now. */
#define IS_READY(s) COVERS(shard[s].promised, ENTRY(s).joining)
#endif

inline Activate(s) {
  shard[s].stage = ACTIVE;
  shard[s].agreed = 0;
  if
  :: writes_begun < WRITES && ENTRY(s).term > latest_active_term ->
    latest_active_term = ENTRY(s).term
  :: else
  fi;
#ifndef NO_WAITING_OUT_LEASES
  if
  :: ENTRY(s).await_lease && ENTRY(s).term > leases_ended_below ->
    leases_ended_below = ENTRY(s).term
  :: else
  fi;
#endif
  for (i : 0 .. SHARDS - 1) {
    is_harmless = ENTRY(i).term >= ENTRY(s).term || ENTRY(i).term < leases_ended_below;
    SIDE_ASSERT(shard[i].stage != ACTIVE || is_harmless)
  }
  AssertNothingIsLost()
}

inline BeginWrite(s) {
  write[writes_begun].master = s;
  write[writes_begun].term = ENTRY(s).term;
  write[writes_begun].epoch = ENTRY(s).epoch;
  write[writes_begun].epoch_before = shard[s].epoch;
  write[writes_begun].writes_before = shard[s].writes;
  write[writes_begun].on_its_way_to = EAGER(s);
  shard[s].pending = BIT(writes_begun);
  writes_begun++;
  shard[s].pending_is_late = ENTRY(s).term < latest_active_term;
  latest_active_term = (writes_begun < WRITES -> latest_active_term : 0);
  shard[s].epoch = ENTRY(s).epoch;
  shard[s].writes = shard[s].writes | shard[s].pending;
#ifdef REACH
  writes_after_events = writes_after_events | (events == (REACH) -> shard[s].pending : 0)
#endif
}

inline Commit(s) {
#ifdef REACH
  assert(shard[s].version != head || (shard[s].pending & writes_after_events) == 0);
#endif
  assert(!shard[s].pending_is_late);
  assert(!HAS(numbers_used, COUNT(shard[s].writes)));
  numbers_used = numbers_used | BIT(COUNT(shard[s].writes));
  for (i : ENTRY(s).term .. RECORDS) { acknowledged[i] = acknowledged[i] | shard[s].pending }
  AssertNothingIsLost();
  EndWrite(s)
}

/* News of any later entry may come at any time: from the leader, in a check, or with a refusal. */
#define MAY_LEARN(s, ahead) (shard[s].version + (ahead) <= head)

proctype Server(byte s) {
end:
  do
  :: d_step { MAY_LEARN(s, 1) -> Learn(s, 1) }
  :: d_step { MAY_LEARN(s, 2) -> Learn(s, 2) }
  :: d_step { MAY_LEARN(s, 3) -> Learn(s, 3) }
  :: d_step { MAY_LEARN(s, 4) -> Learn(s, 4) }
  :: d_step { shard[s].stage == TAKING_OVER && MAY_ACTIVATE(s) -> Activate(s) }
  :: d_step {
      shard[s].stage == ACTIVE && shard[s].pending == 0 && writes_begun < WRITES -> BeginWrite(s)
    }
  :: d_step { shard[s].pending != 0 && MAY_COMMIT(s) -> Commit(s) }
  :: d_step {
      shard[s].stage == ACTIVE && shard[s].version == head && head < RECORDS && EAGER(s) != 0 &&
      IS_READY(s) -> ready = true
    }
  :: d_step { shard[s].stage != FOLLOWING || shard[s].has_uncommitted -> Restart(s) }
  :: d_step { MAY_LOSE(s, 0) -> RestartWithout(s, 0) }
  :: d_step { MAY_LOSE(s, 1) -> RestartWithout(s, 1) }
  od
}

/* ---- Following, as in src/replication/core/following.cc and follow.cc. ---- */

/* To the master, a refusal is like a loss. */
#ifdef NO_REFUSING_OLD_TERMS
#define ACCEPTS(f, its_term) (ENTRY(f).term >= its_term)
#else
#define ACCEPTS(f, its_term) (ENTRY(f).term == its_term)
#endif
#define IS_AT(f, position) (!shard[f].is_doubted && POSITION_OF(f) == position)

#define MAY_ARRIVE(w, f) \
  (HAS(write[w].on_its_way_to, f) && ACCEPTS(f, write[w].term) && \
   IS_AT(f, POSITION(write[w].epoch_before, write[w].writes_before)))

inline Arrive(w, f) {
  write[w].on_its_way_to = write[w].on_its_way_to & ~BIT(f);
  shard[f].writes = shard[f].writes | BIT(w);
  shard[f].epoch = write[w].epoch;
  shard[f].has_uncommitted = false
}

proctype Delivery(byte w) {
end:
  do
  :: d_step { MAY_ARRIVE(w, 0) -> Arrive(w, 0) }
  :: d_step { MAY_ARRIVE(w, 1) -> Arrive(w, 1) }
  :: d_step { MAY_ARRIVE(w, 2) -> Arrive(w, 2) }
  od
}

inline OnInSync(m, f) {
  shard[f].has_uncommitted = false;
  shard[m].agreed = shard[m].agreed | (shard[m].stage == ACTIVE -> 0 : BIT(f));
  shard[m].promised = shard[m].promised | (BIT(f) & ENTRY(m).joining);
  shard[m].answered = shard[m].answered | (shard[m].pending != 0 -> BIT(f) : 0)
}

#define MAY_SEND_SNAPSHOT(m, f) \
  (shard[m].stage == ACTIVE || \
   (shard[m].stage == TAKING_OVER && \
    (HAS(ENTRY(m).guards, f) || COVERS(shard[m].agreed, ENTRY(m).guards))))

inline OnMismatch(m, f) {
  /* As in ClaimedPosition, an old master leaves out a write that it never committed. */
  theirs = (shard[f].has_uncommitted && COUNT(shard[m].writes) >= COUNT(shard[f].writes) - 1 ->
            POSITION_OF(m) : POSITION_OF(f));
  if
#ifndef NO_HANDOVER
  :: theirs > POSITION_OF(m) && HAS(ENTRY(m).guards, f) && shard[m].stage != ACTIVE ->
    shard[m].stage = YIELDING;
    successors = successors | (shard[m].version == head && head < RECORDS -> BIT(f) : 0)
#endif
  :: else ->
    if
    :: MAY_SEND_SNAPSHOT(m, f) ->
      shard[f].replaced =
          (has_rolled_back -> 0 : (shard[f].replaced | shard[f].writes) & ~shard[m].writes);
      shard[f].writes = shard[m].writes;
      shard[f].epoch = shard[m].epoch;
      shard[f].is_doubted = false;
      shard[f].has_uncommitted = false
    :: else
    fi
  fi
}

#define MAY_TAKE_WRITES(m, f) \
  (shard[m].stage != FOLLOWING && shard[m].stage != ACTIVE && HAS(EAGER(m), f) && \
   ACCEPTS(f, ENTRY(m).term) && !shard[f].is_doubted && POSITION_OF(f) > POSITION_OF(m) && \
   shard[f].epoch >= ENTRY(m).term && shard[f].epoch <= ENTRY(m).epoch && \
   COVERS(shard[f].writes, shard[m].writes))

proctype Checks(byte m; byte f) {
end:
  do
  :: d_step {
      shard[m].stage != FOLLOWING && HAS(EAGER(m), f) && ACCEPTS(f, ENTRY(m).term) ->
      /* A circuit keeps its order, so what the check overtakes was lost with an earlier session. */
      for (i : 0 .. WRITES - 1) {
        write[i].on_its_way_to = write[i].on_its_way_to & ~(write[i].master == m -> BIT(f) : 0)
      }
      if
      :: IS_AT(f, POSITION_OF(m)) -> OnInSync(m, f)
      :: else -> OnMismatch(m, f)
      fi
    }
  /* The follower's journal may also still have what the master lacks. */
  :: d_step {
      MAY_TAKE_WRITES(m, f) ->
      shard[m].writes = shard[f].writes;
      shard[m].epoch = shard[f].epoch;
      Restart(m)
    }
  od
}

/* ---- The leader, as in src/cluster/table.cc and NextMove. ---- */

inline Append(new_master, new_guards, new_joining, awaits) {
  entries[head + 1].master = new_master;
  entries[head + 1].guards = new_guards;
  entries[head + 1].joining = new_joining;
  entries[head + 1].await_lease = awaits;
  entries[head + 1].term = (new_master == LATEST.master -> LATEST.term : head + 1);
  entries[head + 1].epoch = head + 1;
  head++;
  ready = false;
  successors = 0
}

/* The fault model: one of those that would be up to date has a sound disk. */
#define IS_SOUND(up_to_date) (((up_to_date) & ~rolled_back) != 0)
/* While shards 1 and 2 have the same role, a first change to either is the same but for names. */
#define IS_MIRROR(s) (s == 2 && head == 0 && LATEST.guards != BIT(1))
#define MAY_APPEND(s, up_to_date) (head < RECORDS && IS_SOUND(up_to_date) && !IS_MIRROR(s))
#ifdef NO_PROMOTING_ONLY_GUARDS
#define MAY_SUCCEED(s) HAS(LATEST.guards | LATEST.joining, s)
#else
#define MAY_SUCCEED(s) HAS(LATEST.guards, s)
#endif
#ifdef NO_OLD_MASTER_AS_GUARD
#define AFTER_MOVE (LATEST.guards | LATEST.joining)
#else
#define AFTER_MOVE (UP_TO_DATE | LATEST.joining)
#endif

/* The changes that concern shard s. It may be declared down at any time, and runs on regardless. */
proctype Leader(byte s) {
end:
  do
  /* The master is down, and s takes over. */
  :: d_step {
      MAY_SUCCEED(s) && MAY_APPEND(s, LATEST.guards | BIT(s)) ->
      NOTE(FAILOVER);
      Append(s, LATEST.guards & ~BIT(s), LATEST.joining & ~BIT(s), true)
    }
  /* It is down, or no longer wanted. */
  :: d_step {
      HAS(LATEST.guards | LATEST.joining, s) && MAY_APPEND(s, UP_TO_DATE & ~BIT(s)) ->
      Append(LATEST.master, LATEST.guards & ~BIT(s), LATEST.joining & ~BIT(s),
             LATEST.await_lease || HAS(LATEST.guards, s))
    }
  /* It is recruited. */
  :: d_step {
      !HAS(UP_TO_DATE, s) && LATEST.joining == 0 && MAY_APPEND(s, UP_TO_DATE) ->
      Append(LATEST.master, LATEST.guards, BIT(s), LATEST.await_lease)
    }
  /* It becomes a guard. */
  :: d_step {
      ready && HAS(LATEST.joining, s) && MAY_APPEND(s, UP_TO_DATE) ->
      Append(LATEST.master, LATEST.guards | BIT(s), 0, false)
    }
  /* The user moves to it. */
  :: d_step {
      ready && HAS(LATEST.guards | LATEST.joining, s) && MAY_APPEND(s, AFTER_MOVE) ->
      NOTE(MOVE);
      Append(s, AFTER_MOVE & ~BIT(s), 0, false)
    }
  /* The master has found it ahead, and they change places. */
  :: d_step {
      HAS(successors, s) && MAY_APPEND(s, UP_TO_DATE) ->
      NOTE(HANDOVER);
      Append(s, UP_TO_DATE & ~BIT(s), LATEST.joining, LATEST.await_lease)
    }
  /* It has a new life, once the changes above have taken it out. Older entries are void for it. */
  :: d_step {
      head < RECORDS && HAS(rolled_back, s) && !HAS(UP_TO_DATE | LATEST.joining, s) ->
      NOTE(NEW_LIFE);
      StopMastery(s);
      shard[s].has_uncommitted = false;
      shard[s].is_doubted = true;
      shard[s].version = LATEST.term;
      rolled_back = 0
    }
  od
}

/* ---- The fault: one shard restarts with its copy empty, or as after an earlier write. ---- */

#define MAY_ROLL_BACK(s) (!has_rolled_back && (UP_TO_DATE & ~BIT(s)) != 0)
#define AFTER(w) (write[w].writes_before | BIT(w))
#define MAY_RETURN_TO(s, w) \
  (MAY_ROLL_BACK(s) && HAS(shard[s].writes | shard[s].replaced, w) && shard[s].writes != AFTER(w))

inline RollBack(s, old_writes, old_epoch) {
  NOTE(ROLLBACK);
  has_rolled_back = true;
  rolled_back = BIT(s);
  for (i : 0 .. SHARDS - 1) { shard[i].replaced = 0 }
  shard[s].writes = old_writes;
  shard[s].epoch = old_epoch;
#ifdef NO_NEWS_AFTER_ROLLBACK
  shard[s].version = old_epoch;
#else
  shard[s].version = AS_KEPT_BY(s, head);
#endif
  Restart(s)
}

proctype Disk(byte s) {
end:
  do
  :: d_step { MAY_ROLL_BACK(s) && shard[s].writes != 0 -> RollBack(s, 0, 0) }
  :: d_step { MAY_RETURN_TO(s, 0) -> RollBack(s, AFTER(0), write[0].epoch) }
  :: d_step { MAY_RETURN_TO(s, 1) -> RollBack(s, AFTER(1), write[1].epoch) }
  od
}

init {
  byte m, f;
  atomic {
    /* Shard 0 is the first master, with K of 0, 1 or 2. */
    if
    :: entries[0].guards = 0
    :: entries[0].guards = BIT(1)
    :: entries[0].guards = BIT(1) | BIT(2)
    fi;
    shard[0].stage = TAKING_OVER;
    for (m : 0 .. SHARDS - 1) {
      run Server(m);
      run Leader(m);
      run Disk(m);
      for (f : 0 .. SHARDS - 1) {
        if
        :: f != m -> run Checks(m, f)
        :: else
        fi
      }
    }
    for (m : 0 .. WRITES - 1) { run Delivery(m) }
    skip
  }
}
