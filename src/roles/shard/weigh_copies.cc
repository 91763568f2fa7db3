#include "roles/shard/weigh_copies.h"

#include "calls/encoding.h"
#include "replication/core/position.h"

namespace kith {

wire::WeighCopiesReply WeighCopies(const Copies& copies, const wire::WeighCopies& call) {
  wire::WeighCopiesReply reply;
  for (const wire::Entry& user : call.users()) {
    wire::WeighCopiesReply::Copy& weight = *reply.add_copies();
    const Copy* copy = copies.Find(user.user());
    if (copy == nullptr || !copy->has_data() || copy->entry().created() != user.created()) continue;
    ToWire(copy->standing().last, *weight.mutable_position());
    weight.set_light(copy->standing().is_light);
    const auto counters = Decode<wire::UserRow>(copies.RowsOf(*copy).Get(keys::kUser).value_or(""));
    weight.set_highest_number(std::max(counters.next_item(), counters.last_outbox_number()));
  }
  return reply;
}

}  // namespace kith
