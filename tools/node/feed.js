// Makes two friends, posts, and reads a feed. Usage: npm install && node feed.js
// It reads KITH_ADDR, KITH_TLS_CA and KITH_TOKEN_FILE as `kith` does, and KITH_PROTO for the folder
// that holds kith/v1/*.proto.
"use strict";

const {randomUUID} = require("node:crypto");
const fs = require("node:fs");
const path = require("node:path");
const {promisify} = require("node:util");
const grpc = require("@grpc/grpc-js");
const loader = require("@grpc/proto-loader");

const {KITH_ADDR = "127.0.0.1:7440", KITH_TLS_CA, KITH_TOKEN_FILE, KITH_PROTO} = process.env;

// 64-bit numbers stay strings, since they do not all fit a JavaScript number.
const definition = loader.loadSync("kith/v1/graph.proto", {
  includeDirs: [KITH_PROTO ?? path.join(__dirname, "../../proto")], longs: String, defaults: true,
});
const credentials = KITH_TLS_CA ? grpc.credentials.createSsl(fs.readFileSync(KITH_TLS_CA))
                                : grpc.credentials.createInsecure();
const {Graph} = grpc.loadPackageDefinition(definition).kith.v1;
const graph = new Graph(KITH_ADDR, credentials, {"grpc.enable_http_proxy": 0});

const metadata = new grpc.Metadata();
if (KITH_TOKEN_FILE) {
  metadata.set("authorization", `Bearer ${fs.readFileSync(KITH_TOKEN_FILE, "utf8").trim()}`);
}
const call = (method, request) =>
  promisify(graph[method]).call(graph, request, metadata, {deadline: Date.now() + 30_000});

async function main() {
  // A write that is sent again under the same requestId takes effect once.
  await call("addAssociation", {
    id1: {user: "ann"}, type: "friend", id2: {user: "bob"},
    createMissingUsers: true, requestId: randomUUID(),
  });
  await call("addObject", {
    user: "bob", type: "post", fields: {text: Buffer.from("Hello from Node.js")},
    requestId: randomUUID(),
  });
  // Without `critical`, a friend's post may take a few milliseconds to appear.
  const feed = await call("feed", {user: "ann", limit: 10, critical: true});
  for (const {id, fields} of feed.items) console.log(`${id.user}/${id.item}: ${fields.text}`);
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
}).finally(() => graph.close());
