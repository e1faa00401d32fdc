// Asks a howfar server for a distance, a route and a batch, using only the .proto files.
//
//   npm install
//   node client.js 127.0.0.1:50051 towns Ashby Elm
//
// HOWFAR_TOKEN is sent if it is set. HOWFAR_PROTO names the folder that holds howfar_proto/.

import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const [address, oracle, source, target] = process.argv.slice(2);
if (target === undefined) {
  console.error("Usage: node client.js HOST:PORT ORACLE U V");
  process.exit(2);
}

const definitions = protoLoader.loadSync("howfar_proto/v1/query.proto", {
  includeDirs: [process.env.HOWFAR_PROTO ?? fileURLToPath(new URL("../../proto", import.meta.url))],
  longs: String, // An id has 64 bits, and a JavaScript number only 53.
  defaults: true,
});
const { QueryService } = grpc.loadPackageDefinition(definitions).howfar.v1;
const client = new QueryService(address, grpc.credentials.createInsecure());

const metadata = new grpc.Metadata();
if (process.env.HOWFAR_TOKEN) metadata.set("authorization", `Bearer ${process.env.HOWFAR_TOKEN}`);

function call(rpc, request) {
  return new Promise((resolve, reject) => {
    const options = { deadline: Date.now() + 30_000 };
    client[rpc]({ oracle, ...request }, metadata, options, (error, reply) =>
      error ? reject(error) : resolve(reply),
    );
  });
}

try {
  const { distance, stretch, generation } = await call("Query", { source, target });
  console.log(`distance: ${distance} (at most ${stretch} times the true one)`);

  // Naming the generation keeps the answers consistent, even if the oracle is rebuilt meanwhile.
  const { vertices } = await call("Path", { source, target, generation });
  const route = vertices ? [...vertices.strings, ...vertices.ints] : []; // Unset if there is no route.
  console.log(`route: ${route.join(", ") || "none"}`);

  // A batch is far faster than a call for each pair. 7 and "7" name the same vertex.
  const { distances } = await call("Query", {
    sources: { strings: route },
    targets: { strings: route.map(() => target) },
    generation,
  });
  console.log(`still to go: ${distances.join(", ") || "-"}`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  client.close();
}
