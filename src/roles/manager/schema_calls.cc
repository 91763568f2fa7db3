#include "calls/schema.h"
#include "roles/manager/leader_parts.h"

namespace kith {

// Schema::Extend checks the types, since what is valid depends on the latest schema.
void Check(Checker& /*check*/, const v1::ExtendSchemaRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::ExtendSchemaRequest& request) {
  leader.context.writer.ProposeForCluster([call, &request](Draft& draft) {
    StatusOr<v1::Schema> schema = Schema::Extend(draft.table().cluster().schema(), request.add());
    if (!schema.ok()) return call.ReplyOnCommit(draft, ErrorReply(schema.status()));
    v1::ExtendSchemaResponse response;
    *response.mutable_schema() = *schema;
    *draft.ChangeCluster().mutable_schema() = *std::move(schema);
    call.ReplyOnCommit(draft, call.Answer(response));
  });
}

}  // namespace kith
