// Shows the scene of scene.py and playback.py in MeshCat's viewer.
// Names come from users' files, so they reach the page only as textContent.
(async () => {
  "use strict";
  const ACTIVE = "#ff9500", CROSSED = "#c000c0", TARGET = "#e6c700", OBSTACLE = [0.55, 0.2, 0.2, 0.6];
  const PATH = [0.25, 0.25, 0.3, 1], CUBE = [0.05, 0.6, 0.25, 1], PERSON = [0.85, 0.55, 0.4, 1];
  const SWEPT = / in any opening$/; // after the name of a finger that has no reading
  const element = (name) => document.getElementById(`view-${name}`);

  function add(parent, tag, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  function unpack(name) {
    const bytes = Uint8Array.from(atob(element(name).textContent), (c) => c.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Response(stream).text();
  }

  function sums(steps) {
    let sum = 0;
    return steps.map((step) => (sum += step));
  }

  // The arm and its safe set, as objects in the viewer.
  class World {
    constructor(scene) {
      const THREE = (this.THREE = MeshCat.THREE);
      this.scene = scene;
      this.viewer = this.makeViewer();
      this.links = new Map(scene.links.map((link) => [link.name, new THREE.Group()]));
      this.root = this.links.get(scene.links[0].name);
      this.viewer.scene.add(this.root);
      this.ball = new THREE.SphereGeometry(0.5, 32, 20);
      this.parts = []; // each with its object, the layers that can hide it, and its name
      this.hidden = new Set(["collision", "replaced"]);
      if (scene.joints.length > 4) this.hidden.add("limits"); // so many would hide the arm

      for (const link of scene.links.slice(1)) {
        this.links.get(link.name).matrixAutoUpdate = false;
        this.links.get(link.parent).add(this.links.get(link.name));
      }
      this.addMeshes();
      this.level = []; // what follows a link without turning with it
      for (const shape of scene.shapes) {
        const layers = [shape.layer === "barriers" ? `barriers.${shape.name}` : shape.layer];
        const object = this.shape(shape);
        this.keep(shape.level ? scene.links[0].name : shape.frame, object, layers, shape.layer, shape.name);
        if (shape.level) this.level.push({ object, link: this.links.get(shape.frame) });
      }
      const dot = (share) => ({ kind: "sphere", size: Array(3).fill(share * scene.reach) });
      for (const frame of new Set(scene.barriers.map((b) => b.frame).filter(Boolean))) {
        this.keep(frame, this.shape({ ...dot(0.02), color: [0.1, 0.3, 0.9, 1] }), [], "point", frame);
      }
      this.obstacles = (scene.run?.obstacles ?? []).map((obstacle) => {
        const object = this.shape({ ...obstacle, color: OBSTACLE });
        this.keep(scene.links[0].name, object, ["obstacles"], "obstacles", obstacle.name);
        return { ...obstacle, object };
      });
      if (scene.run?.path.length) {
        const path = { kind: "strip", size: [0.005 * scene.reach], color: PATH, points: scene.run.path };
        this.keep(scene.links[0].name, this.shape(path), ["path"], "path", "path");
      }
      if (scene.run?.cube) {
        this.cube = this.shape({ kind: "box", size: Array(3).fill(scene.run.cube.size), color: CUBE });
        this.root.add(this.cube);
      }
      if (scene.run?.person) {
        this.person = this.shape({ kind: "sphere", size: Array(3).fill(scene.run.person.size), color: PERSON });
        this.keep(scene.links[0].name, this.person, [], "people", "people");
      }
      const ball = dot(this.cube ? 0.012 : 0.035); // a larger one would hide the cube
      this.target = this.shape({ ...ball, color: [...new THREE.Color(TARGET).toArray(), 1] });
      this.target.visible = false;
      this.root.add(this.target);
    }

    makeViewer() {
      const pane = element("pane"), viewer = new MeshCat.Viewer(pane), reach = this.scene.reach;
      viewer.gui.domElement.remove();
      viewer.hide_background();
      // MeshCat would fill the window's height.
      const resize = viewer.set_3d_pane_size.bind(viewer);
      viewer.set_3d_pane_size = () => resize(pane.clientWidth, pane.clientHeight);
      for (const name of ["Grid", "Axes", "Lights"]) viewer.set_property([name], "visible", false);

      const { AxesHelper, DirectionalLight, GridHelper, HemisphereLight } = this.THREE;
      this.cell = 10 ** Math.round(Math.log10(reach / 6));
      const cells = 2 * Math.ceil(reach / this.cell);
      const grid = new GridHelper(cells * this.cell, cells, 0xb0b4ba, 0xd3d6db).rotateX(Math.PI / 2);
      const sky = new HemisphereLight(0xffffff, 0x505058, 0.65), lamp = new DirectionalLight(0xffffff, 0.45);
      sky.position.set(0, 0, 1);
      lamp.position.set(0.4, 0.5, 1);
      viewer.camera.add(lamp, lamp.target);
      viewer.scene.add(grid, sky, new AxesHelper(0.25 * reach).translateZ(0.002 * reach));
      return viewer;
    }

    // Fills the pane with the arm in these poses.
    aim(poses) {
      const { Box3, Sphere, Vector3 } = this.THREE, { camera, controls } = this.viewer;
      const bodies = this.parts.filter(({ role, object }) => ["arm", "body"].includes(role) && !object.isInstancedMesh);
      const balls = [];
      for (const q of poses) {
        this.move(q);
        this.root.updateWorldMatrix(true, true);
        for (const link of this.links.values()) balls.push(new Sphere(link.getWorldPosition(new Vector3()), 0));
        for (const { object } of bodies) balls.push(new Box3().setFromObject(object).getBoundingSphere(new Sphere()));
      }
      const center = new Box3().setFromPoints(balls.map((ball) => ball.center)).getCenter(new Vector3());
      const radius = balls.reduce((most, ball) => Math.max(most, ball.center.distanceTo(center) + ball.radius), 0);
      const distance = 3.4 * Math.max(radius, 0.55 * this.scene.reach);
      Object.assign(camera, { fov: 35, near: distance / 100, far: distance * 100 });
      controls.target.copy(center);
      // The camera's axes are the screen's: y is up, and z is the URDF's −y.
      camera.position.set(0.45, 0.35, 0.82).multiplyScalar(distance).add(center);
    }

    addMeshes() {
      const { BufferGeometry, Color, DoubleSide, Float32BufferAttribute, Mesh, MeshPhongMaterial, Vector3 } = this.THREE;
      const withRole = (role) => new Set(this.scene.meshes.filter((m) => m.role === role).map((m) => m.link));
      const visual = withRole("visual"), solid = withRole("collision");
      for (const mesh of this.scene.meshes) {
        const [x, y, z] = mesh.vertices.map(sums), geometry = new BufferGeometry();
        const positions = x.flatMap((_, i) => [x[i] * mesh.grid, y[i] * mesh.grid, z[i] * mesh.grid]);
        geometry.setAttribute("position", new Float32BufferAttribute(positions, 3)).setIndex(sums(mesh.indices));
        const draw = (layer, options) => {
          const material = new MeshPhongMaterial({ flatShading: true, side: DoubleSide, ...options });
          this.keep(mesh.link, new Mesh(geometry, material), [layer], layer, mesh.link);
        };
        if (mesh.role === "visual" || !visual.has(mesh.link)) draw("arm", { color: new Color(...mesh.color) });
        if (mesh.role === "collision") draw("collision", { color: 0x30343a, wireframe: true });
      }
      // A link without a shape is a rod to each of its children.
      for (const { parent, pose } of this.scene.links.slice(1)) {
        const end = [pose[3], pose[7], pose[11]];
        if (visual.has(parent) || solid.has(parent) || !new Vector3(...end).length()) continue;
        const rod = { kind: "strip", size: [0.025 * this.scene.reach], points: [[0, 0, 0], end] };
        this.keep(parent, this.shape({ ...rod, color: [0.6, 0.6, 0.63, 1] }), ["arm"], "arm", parent);
      }
    }

    // A Shape of drawing.py. WebGL's lines are one pixel wide, so these are made of rods.
    shape({ kind, size, color, points, center = [0, 0, 0], rotation: r = [1, 0, 0, 0, 1, 0, 0, 0, 1] }) {
      const THREE = this.THREE, wall = kind === "box" && size[0] > this.scene.reach;
      const alpha = wall ? 0.6 * color[3] : color[3]; // the arm is often seen through a wall
      const material = new THREE.MeshLambertMaterial({
        color: new THREE.Color(...color.slice(0, 3)), opacity: alpha, transparent: alpha < 1, depthWrite: alpha === 1,
      });
      let object;
      if (kind === "box" || kind === "sphere") {
        object = new THREE.Mesh(kind === "box" ? new THREE.BoxGeometry() : this.ball, material);
        object.scale.fromArray(size);
        // The far side of a large sphere stays in sight when the camera is inside.
        if (kind === "sphere" && size[0] > this.scene.reach) material.side = THREE.BackSide;
      } else if (kind === "triangles") {
        const corners = points.map((point) => new THREE.Vector3(...point));
        object = new THREE.Mesh(new THREE.BufferGeometry().setFromPoints(corners), material);
        object.geometry.computeVertexNormals();
      } else {
        const ends = points.map((point) => new THREE.Vector3(...point)), width = size[0];
        const pieces = kind === "dots" ? ends.map((end) => [end, end])
          : ends.slice(1).map((end, i) => [ends[i], end]).filter((_, i) => kind === "strip" || i % 2 === 0);
        const geometry = kind === "dots" ? new THREE.SphereGeometry(0.5, 6, 4) : new THREE.CylinderGeometry(0.5, 0.5, 1, 8);
        object = new THREE.InstancedMesh(geometry, material, pieces.length);
        pieces.forEach(([from, to], index) => {
          const along = to.clone().sub(from), scale = new THREE.Vector3(width, along.length() || width, width);
          const turn = new THREE.Quaternion();
          if (along.length()) turn.setFromUnitVectors(new THREE.Vector3(0, 1, 0), along.normalize());
          object.setMatrixAt(index, new THREE.Matrix4().compose(from.clone().lerp(to, 0.5), turn, scale));
        });
      }
      object.position.fromArray(center);
      object.setRotationFromMatrix(new THREE.Matrix4().setFromMatrix3(new THREE.Matrix3().set(...r)));
      return object;
    }

    keep(frame, object, layers, role, name) {
      this.links.get(frame)?.add(object);
      const { color, opacity } = object.material;
      this.parts.push({ object, layers, role, name, color: color.clone(), opacity });
    }

    show(layer, shown) {
      shown ? this.hidden.delete(layer) : this.hidden.add(layer);
      this.refresh();
    }

    // A joint's range appears while it is marked, even if the ranges are hidden.
    refresh() {
      for (const { object, layers, role, marked } of this.parts) {
        object.visible = (role === "limits" && marked) || !layers.some((k) => this.hidden.has(k));
      }
      this.viewer.set_dirty();
    }

    move(q) {
      const { Matrix4, Vector3 } = this.THREE;
      for (const link of this.scene.links.slice(1)) {
        const matrix = this.links.get(link.name).matrix.set(...link.pose);
        if (!link.axis) continue;
        const amount = link.multiplier * q[link.joint], axis = new Vector3(...link.axis);
        matrix.multiply(link.slides
          ? new Matrix4().setPosition(axis.multiplyScalar(amount))
          : new Matrix4().makeRotationAxis(axis, amount));
      }
      if (this.level.length) this.root.updateWorldMatrix(true, true);
      for (const { object, link } of this.level) this.root.worldToLocal(link.getWorldPosition(object.position));
      this.viewer.set_dirty();
    }

    // Colours what some barriers are about. The status names one as joint.lower, barrier,
    // barrier.face or obstacle, with :link or :link/link for the spheres that it keeps out.
    mark(active, crossed) {
      for (const part of this.parts) {
        const about = (name) => this.concerns(name.replace(SWEPT, ""), part), material = part.object.material;
        const color = crossed.some(about) ? CROSSED : active.some(about) ? ACTIVE : null;
        material.color.set(color ?? part.color);
        material.opacity = color && part.role === "body" ? 0.6 : part.opacity;
        part.marked = Boolean(color);
      }
      this.refresh();
    }

    concerns(barrier, { role, name }) {
      const is = (label) => barrier.startsWith(label) && /^(\.[xyz]_m(in|ax))?(:|$)/.test(barrier.slice(label.length));
      if (role === "limits") return barrier === `${name}.lower` || barrier === `${name}.upper`;
      if (role === "body") return barrier.endsWith(`:${name}`) || barrier.endsWith(`/${name}`) || barrier.includes(`:${name}/`);
      if (role === "zones") return barrier === `zones.${name}`;
      if (role === "people") return barrier === name;
      if (role === "point") return this.scene.barriers.some((b) => b.frame === name && is(b.name));
      return (role === "barriers" || role === "obstacles") && is(name);
    }
  }

  // The lists beside the view. Returns a function that shows the joints' positions there.
  function sidePanel(world, scene) {
    function toggle(parent, layer, text) {
      const label = add(element(parent), "label");
      const box = add(label, "input", { type: "checkbox", checked: !world.hidden.has(layer), name: layer });
      box.disabled = !world.parts.some((part) => part.layers.includes(layer));
      box.checked &&= !box.disabled;
      box.onchange = () => world.show(layer, box.checked);
      label.append(text);
    }
    const layers = { arm: "Arm", collision: "Collision shapes", body: "Spheres", limits: "Joint ranges" };
    if (scene.shapes.some((shape) => shape.kind === "triangles")) {
      Object.assign(layers, { body: "Spheres and hulls", replaced: "Spheres that hulls replace" });
    }
    if (scene.shapes.some((shape) => shape.layer === "zones")) layers.zones = "Slow zones";
    if (world.obstacles.length) layers.obstacles = "Obstacles";
    if (scene.run?.path.length) layers.path = "Planned path";
    for (const [layer, text] of Object.entries(layers)) toggle("layers", layer, text);
    world.refresh();

    element("barriers").hidden = !scene.barriers.length;
    for (const { name, type, drawn, frame, spheres, hulls } of scene.barriers) {
      const guarded = spheres ? `; guards the spheres${hulls ? " and hulls" : ""}` : frame ? `; guards only the origin of ${frame}` : "";
      const unseen = drawn || (type === "obstacles" && world.obstacles.length) ? "" : "; not drawn";
      if (drawn) toggle("barriers", `barriers.${name}`, name);
      else add(element("barriers"), "div", { textContent: name, style: "margin-left:1.5em" });
      add(element("barriers"), "small", { textContent: type + guarded + unseen });
    }

    const rows = scene.joints.map(({ lower, upper, start }) => {
      const label = add(element("joints"), "label"), text = add(label, "span");
      const slider = scene.run || add(label, "input", { type: "range", min: lower, max: upper, step: "any", value: start });
      return { text, slider };
    });
    function pose(q) {
      world.move(q);
      scene.joints.forEach(({ name, unit }, i) => (rows[i].text.textContent = `${name}: ${q[i]?.toFixed(3)} ${unit}`));
    }
    element("joints").oninput = () => pose(rows.map((row) => row.slider.valueAsNumber));
    return pose;
  }

  function player(world, run, pose) {
    const slider = element("frame"), last = run.time.length - 1;
    const activeAt = (frame) => run.active?.[frame] ?? [];
    const crossedAt = (frame) => run.barrier[frame] < 0;
    // Speed, acceleration and torque limits are active too, but they are no barriers.
    const limitIn = (name) => /\.(velocity|acceleration|torque)$/.exec(name)?.[1] ?? /^(tool)\.max_/.exec(name)?.[1];
    const bindsAt = (frame) => activeAt(frame).filter((name) => !limitIn(name));
    const causesAt = (frame) => [
      ...bindsAt(frame),
      ...new Set(activeAt(frame).filter(limitIn).map((name) => `the ${limitIn(name)} limits`)),
    ];
    let clock = null; // the run's time minus the page's while playing, in s

    function show(frame) {
      const time = run.time[frame], h = run.barrier[frame], nearest = run.nearest[frame];
      slider.value = frame;
      pose(run.position[frame]);
      for (const { object, center, velocity, until } of world.obstacles) {
        object.position.fromArray(center.map((x, i) => x + velocity[i] * Math.min(time, until)));
      }
      world.person?.position.fromArray(run.person.center[frame]);
      world.cube?.position.fromArray(run.cube.pose[frame]);
      world.cube?.quaternion.fromArray(run.cube.pose[frame], 3).normalize();
      world.target.visible = run.target[frame][0] !== null;
      if (world.target.visible) world.target.position.fromArray(run.target[frame]);
      world.mark(run.active ? activeAt(frame) : [nearest], crossedAt(frame) ? [nearest] : []);
      const where = nearest || "a barrier that the log does not describe";
      element("status").textContent = `t = ${time.toFixed(2)} s` + (h === null ? "" :
        `, least h = ${h.toFixed(4)} ${run.unit[frame]} at ${where}` + (crossedAt(frame) ? ": CROSSED" : ""));
      element("active").textContent = !run.active ? "This log does not say which barrier was active. The nearest is marked."
        : activeAt(frame).length ? `Held back by ${causesAt(frame).join(", ")}` : "";
    }

    function play(playing) {
      if (playing && slider.valueAsNumber === last) show(0);
      clock = playing ? run.time[slider.valueAsNumber] - performance.now() / 1000 : null;
      element("play").textContent = playing ? "Pause" : "Play";
    }

    function advance() {
      requestAnimationFrame(advance);
      if (clock === null) return;
      const due = run.time.findIndex((time) => time > clock + performance.now() / 1000);
      show(due < 0 ? last : Math.max(due - 1, 0));
      if (due < 0) play(false);
    }

    function jump(frame) {
      play(false);
      show(frame);
    }

    const label = (name) => name.split(":")[0];
    const onsets = [...run.time.keys()].filter((frame) =>
      bindsAt(frame).some((name) => !bindsAt(frame - 1).map(label).includes(label(name))));
    element("next").disabled = !onsets.length;
    element("next").onclick = () => jump(onsets.find((frame) => frame > slider.valueAsNumber) ?? onsets[0]);
    element("closest").onclick = () => jump(run.closest);
    element("play").onclick = () => play(clock === null);
    slider.max = last;
    slider.oninput = () => jump(slider.valueAsNumber);

    element("strip").width = last + 1;
    const strip = element("strip").getContext("2d");
    for (const frame of run.time.keys()) {
      strip.fillStyle = crossedAt(frame) ? CROSSED : bindsAt(frame).length ? ACTIVE : "#dde0e4";
      strip.fillRect(frame, 0, 1, 1);
    }
    element("run").hidden = false;
    show(0);
    advance();
  }

  try {
    add(document.head, "script", { textContent: await unpack("library") });
    const scene = JSON.parse(await unpack("scene")), run = scene.run;
    const world = new World(scene), pose = sidePanel(world, scene);
    const start = scene.joints.map((joint) => joint.start);
    world.aim(run ? run.position.filter((_, frame) => frame % 5 === 0) : [start]);
    element("status").textContent = "";
    run ? player(world, run, pose) : pose(start);
    element("hint").textContent =
      `Drag to turn, right-drag to shift, scroll to zoom. The grid is at z = 0, in squares of ${world.cell} m; ` +
      "x is red, y green and z blue. Green arrows point to a plane's safe side." +
      (run ? " Yellow is the target, orange an active barrier, and purple a crossed one." : "");
    window.proxycbfView = world; // for the browser's console, and for tests
  } catch (error) {
    element("pane").hidden = element("side").hidden = true;
    element("status").textContent = `The 3-D view needs a browser from 2023 or later, with WebGL. ${error}`;
  }
})();
