// How one entry follows another. Pure.
#pragma once

#include <optional>

#include "cluster/entry.h"

namespace kith {

// Whether the change of the cluster is one that WithoutFailedShards must be applied for.
bool LivenessDiffers(const wire::Cluster& before, const wire::Cluster& after);

// What `entry` becomes when some of its shards are not live, or have lost writes: they leave the
// guards, and the first guard that is left takes over from such a master. If no up-to-date copy is
// live, they all stay listed until one returns. If none is left at all, the user is lost. Empty if
// nothing changes.
std::optional<wire::Entry> WithoutFailedShards(const wire::Entry& entry,
                                               const wire::Cluster& cluster);

// Marks the user as lost. Its guards become ordinary replicas.
void MarkLost(wire::Entry& entry);

// Gives `entry`, which replaces `before` at `position`, its version, epoch and term.
void Succeed(wire::Entry& entry, const wire::Entry& before, uint64_t position);

}  // namespace kith
