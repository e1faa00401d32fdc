// node directions.js SERVICE_URL PROFILE 'lon,lat;lon,lat' ...
// Prints what Leaflet Routing Machine makes of each route, and its steps in the words of osrm-text-instructions.

// Leaflet looks at the browser as it loads.
const element = () => ({ style: {} });
globalThis.window = { screen: {} };
globalThis.document = { documentElement: element(), createElement: element };
globalThis.navigator ??= { userAgent: "", platform: "" };

const L = require("leaflet");
const Router = require("leaflet-routing-machine/src/osrm-v1");
const words = require("osrm-text-instructions")("v5");

const [serviceUrl, profile, ...trips] = process.argv.slice(2);
const router = new Router({ serviceUrl, profile });

async function directions(trip) {
  const stops = trip.split(";").map((each) => ({ latLng: L.latLng(each.split(",").map(Number).reverse()) }));
  const reply = await (await fetch(router.buildRouteUrl(stops, {}))).json();
  const [route] = await new Promise((resolve, reject) =>
    router._routeDone(reply, stops, {}, (error, routes) => (error ? reject(error) : resolve(routes))),
  );
  const steps = reply.routes[0].legs.flatMap((leg) => leg.steps);
  return { ...route, sentences: steps.map((step) => words.compile("en", step)) };
}

Promise.all(trips.map(directions)).then((routes) => console.log(JSON.stringify(routes)));
